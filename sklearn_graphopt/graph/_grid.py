# TEMPORARY ALIAS: delete this file.
from sklearn_graphopt.graph._builders._grid import (
    check_spacing,
    grid_edges,
    grid_steps,
    lattice_edges,
    separating_coordinates,
)
from sklearn_graphopt.graph._builders._images import (
    check_image,
    check_pixel_map,
    check_seeded_image,
    pixel_table,
)

__all__ = [
    "check_image",
    "check_pixel_map",
    "check_seeded_image",
    "check_spacing",
    "grid_edges",
    "grid_steps",
    "lattice_edges",
    "pixel_table",
    "separating_coordinates",
]
