# The pictures of docs/examples.md:
# ocafem run config/{engineering,heat-sink}.yaml docs/images/examples.yaml results/{slab,hotplate,die,heat-sink}.png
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
  heat-sink:
    study: heat-sink
    panels: [{plot: field, field: state}, {plot: boundary}]
style: {width: 8.5, font_size: 9.5, dpi: 110}
