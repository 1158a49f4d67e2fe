"""Points, cells, mass matrices, and the matrix that samples a mesh on a grid."""
