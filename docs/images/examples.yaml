# The pictures of docs/examples.md:
# ocafem run config/{engineering,heat*,mould,warm-up,steel-block}.yaml docs/images/examples.yaml results/{slab,hotplate,die,heated-part,mould,heat-sink,warm-up,steel-block}.png
figures:
  slab:
    study: slab
    panels: [{plot: field, field: state}, {plot: boundary, x: x, y: [control]}]
  hotplate:
    study: hotplate
    panels: [{plot: field, field: state}, {plot: field, field: control}]
  die:
    study: die
    panels: [{plot: field, field: state}, {plot: sensors}]
  heated-part:
    study: heated-part
    panels:
      - {plot: problem, select: {control.weight: 1e-3}}
      - {plot: field, select: {control.weight: 1e-3}}
      - {plot: sweep, along: control.weight, x: control_cost, y: misfit}
  mould:
    study: mould
    panels: [{plot: problem}, {plot: field, field: state}]
  heat-sink:
    study: heat-sink
    panels: [{plot: field, field: state}, {plot: boundary}]
  warm-up:
    study: warm-up
    columns: 2
    panels:
      - {plot: schedule}
      - {plot: range}
      - {plot: field, time: 480}
      - {plot: field, time: end}
  steel-block:
    study: steel-block
    columns: 2
    panels: [{plot: problem}, {plot: field}, {plot: residuals}, {plot: correlations}]
style: {width: 8.5, font_size: 9.5, dpi: 110}
