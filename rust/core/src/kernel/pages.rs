//! An allocator that asks Linux for huge pages, as NumPy does. Small pages cost more to touch first than to fill.

use std::alloc::{GlobalAlloc, Layout, System};

/// The system's allocator, with that advice for large blocks.
#[derive(Debug)]
pub struct HugePages;

#[inline(always)]
fn advised(block: *mut u8, _size: usize) -> *mut u8 {
    #[cfg(target_os = "linux")]
    {
        const HUGE_PAGE_BYTES: usize = 2 << 20;
        const PAGE_BYTES: usize = 4 << 10;
        if _size >= HUGE_PAGE_BYTES && !block.is_null() {
            let before = block.addr() % PAGE_BYTES;
            // SAFETY: the range is the pages that the block lies in. The advice changes no content, and may fail.
            unsafe { libc::madvise(block.wrapping_sub(before).cast(), before + _size, libc::MADV_HUGEPAGE) };
        }
    }
    block
}

// SAFETY: each call goes to the system's allocator as it is, and returns what that returns.
unsafe impl GlobalAlloc for HugePages {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller keeps the same contract.
        advised(unsafe { System.alloc(layout) }, layout.size())
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller keeps the same contract.
        advised(unsafe { System.alloc_zeroed(layout) }, layout.size())
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: the caller keeps the same contract.
        advised(unsafe { System.realloc(block, layout, size) }, size)
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the caller keeps the same contract.
        unsafe { System.dealloc(block, layout) }
    }
}
