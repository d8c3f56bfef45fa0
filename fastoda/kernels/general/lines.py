"""Measure the columns' cheap lines, and lay them out in tiles, for warm-up."""

import math

import numpy as np

from ...compiler import LANES, Indices, Vector, array_at, entry, filled, load, store, total
from ..numerics.precise import magnitude
from .cheap import along_line
from .pool import passing_address
from .screens import in_grains
from .state import Chain


@entry
def measure_lines(chain: Chain, columns: Indices, scores: Vector, informations: Vector) -> None:
    """Write the slope and the curvature along these columns' lines, at the chain's first fit."""
    for place in range(columns.shape[0]):
        column = columns[place]
        scores[place], informations[place] = along_line(
            chain, 0, column, passing_address(chain, column)
        )


@entry
def measure_sides(chain: Chain, centres: Vector, out: Vector) -> None:
    """Write the share of the rows' pulls on each coefficient that does not cancel."""
    slope = chain.slope[0]
    for column in range(out.shape[0]):
        values = array_at(passing_address(chain, column), np.float32, slope.shape[0])
        net = gross = filled(0.0, np.float32, LANES)
        for at in range(0, slope.shape[0], LANES):
            pull = (load(values, at, LANES) - centres[column]) * load(slope, at, LANES)
            net, gross = net + pull, gross + magnitude(pull)
        out[column] = abs(np.float64(total(net))) / (np.float64(total(gross)) + 1e-300)


@entry
def fill_tiles(chain: Chain) -> None:
    """Write the lines and the constants of the plain terms."""
    posterior, tiles, tangent = chain.posterior, chain.tuning.tiles, chain.tuning.tangent
    line = chain.slope[0]
    for tile in range(tiles.lines.shape[0]):
        out = tiles.lines[tile]
        for lane in range(LANES):
            tiles.constants[tile, LANES + lane] = 1.0
            if tiles.plain[tile] >> lane & 1:
                term = tiles.terms[tile, lane]
                column = posterior.members.items[posterior.members.starts[term]]
                values = array_at(passing_address(chain, column), np.float32, line.shape[0])
                centre, per_grain = tangent.centres[column], 1.0 / tangent.grains[column]
                for at in range(0, line.shape[0], LANES):
                    store(line, at, in_grains(load(values, at, LANES), centre, per_grain))
                for row in range(posterior.columns.rows):
                    out[row * LANES + lane] = int(line[row])
                tiles.constants[tile, lane] = posterior.log_odds[term]
                tiles.constants[tile, LANES + lane] = math.sqrt(tangent.precision[term]) * per_grain
                tiles.constants[tile, 2 * LANES + lane] = tangent.kept[column]
