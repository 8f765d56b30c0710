# The look of all figures. A study file may have a `style` section of its own, with any of these keys.
style:
  width: 6.5           # inches, for a full row of panels; a lone panel takes 60% of it
  font_size: 8.5       # points
  font: serif
  dpi: 200
  palette: ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#999999"]  # Okabe and Ito
  sequential: viridis
  diverging: RdBu_r    # for fields that change sign
  rasterize_above: 4000  # triangles; larger meshes are images inside the PDF
  up: auto             # the axis of a solid that points up: y, z or auto
