"""Default probabilities under weighted normal factors, in one pass over the names."""

from lossgrid import Array, kernel
from lossgrid_plugins.copulas._normal_kernels import cdf_in_place


@kernel
def distances_to_default(
    barriers: Array, scale: Array, scores: Array, sparse: tuple[Array, ...], gains: Array, cumulate: bool, out: Array
) -> None:
    """gain × (barrier × scale − weighted scores) for each name and node; or if `cumulate`, Φ of that."""
    starts, factor, weights = sparse
    rows, width = scale.shape
    for name in range(len(out)):
        own = out[name]
        for row in range(rows):
            barrier, part, scales = barriers[name, row], own[row * width : (row + 1) * width], scale[row]
            for node in range(width):
                part[node] = barrier * scales[node]
        for entry in range(starts[name], starts[name + 1]):
            weight, values = weights[entry], scores[factor[entry]]
            for node in range(len(own)):
                own[node] -= weight * values[node]
        gain = gains[name]
        for node in range(len(own)):
            own[node] *= gain
        if cumulate:
            cdf_in_place(own)
