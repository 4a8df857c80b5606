"""Names, their default curves and their losses on a grid."""
