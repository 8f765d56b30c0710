# The pictures of docs/examples.md:
# ocafem run config/engineering.yaml docs/images/examples.yaml results/{slab,hotplate,die}.png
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
style: {width: 8.5, font_size: 9.5, dpi: 110}
