//! Max-min fair sharing (water-filling) of a cell's resource blocks among its uploads, each up to its power limit.

/// Turns the most that each upload can use into what it gets, max-min fairly. Blocks that do not divide evenly go
/// round from `turn`.
pub(super) fn share(blocks: u32, grants: &mut [u32], turn: usize) {
    let needed = |level: u32| grants.iter().map(|&most| most.min(level)).sum::<u32>();
    if needed(blocks) <= blocks {
        return;
    }
    let (mut level, mut too_high) = (blocks / grants.len() as u32, blocks);
    while too_high - level > 1 {
        let middle = level.midpoint(too_high);
        if needed(middle) <= blocks { level = middle } else { too_high = middle }
    }
    let spare = (blocks - needed(level)) as usize;
    let wanting = grants.iter().filter(|&&most| most > level).count();
    for (rank, grant) in grants.iter_mut().filter(|most| **most > level).enumerate() {
        *grant = level + u32::from((rank + turn) % wanting < spare);
    }
}

#[cfg(test)]
mod tests {
    use super::share;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::testing::seeded(300))]
        #[test]
        fn shares_are_max_min_fair(most in prop::collection::vec(1u32..=46, 1..70), turn in 0usize..1000) {
            let mut grants = most.clone();
            share(46, &mut grants, turn);
            prop_assert_eq!(grants.iter().sum::<u32>(), most.iter().sum::<u32>().min(46));
            let largest = *grants.iter().max().unwrap();
            prop_assert!(grants.iter().zip(&most).all(|(&got, &most)| got == most || (got < most && got + 1 >= largest)));
        }
    }
}
