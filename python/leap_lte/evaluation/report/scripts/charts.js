// Draws each figure of the page with Plotly, in one style.
"use strict";

const AXIS_STYLE = { gridcolor: "#e6eaee", zeroline: false, showline: true, linecolor: "#8a949e", automargin: true };
const CHART_STYLE = {
  font: { family: "system-ui, sans-serif", size: 12.5, color: "#1d242b" },
  margin: { l: 56, r: 12, t: 10, b: 44 },
  legend: { orientation: "h", x: 0, y: 1.02, yanchor: "bottom", font: { size: 11.5 } },
  hoverlabel: { namelength: -1 },
  xaxis: AXIS_STYLE,
  yaxis: AXIS_STYLE,
};
// The buttons are listed, as some of Plotly's own lead to its web site.
const CHART_CONFIG = {
  responsive: true,
  displaylogo: false,
  typesetMath: false,
  showTips: false,
  modeBarButtons: [["zoomIn2d", "zoomOut2d", "autoScale2d"]],
};

function drawChart(element, data, layout, config = {}) {
  return Plotly.react(element, data, { template: { layout: CHART_STYLE }, ...layout }, { ...CHART_CONFIG, ...config });
}

for (const element of document.querySelectorAll("[data-figure]")) {
  const { data, layout } = JSON.parse(element.dataset.figure);
  drawChart(element, data, layout);
}
