"""The two ways in which data are integrated: projected on each cell, as the papers do, or on pieces of the cells."""
