"""The performance measures and exports of a cube, which holds a simulation study's results."""
