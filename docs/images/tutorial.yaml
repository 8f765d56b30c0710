# The tutorial's picture, with its first plate.yaml: ocafem run plate.yaml docs/images/tutorial.yaml results/tutorial.png
figures:
  tutorial:
    study: plate
    panels: [{plot: problem}, {plot: mesh}, {plot: field, field: state}, {plot: field, field: control}]
style: {width: 8.5, font_size: 9.5, dpi: 110}
