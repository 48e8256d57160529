"""The cell as a ladder: the electrolyte is one rail, the solid the other, and each node's reaction a rung.

A step takes two Newton passes on how the current splits over the rungs, and after each it advances the salt and
the temperature anew from the step's start.
"""

import numpy as np

from battgym.models._records import field_or
from battgym.models.electrochemistry.ageing import Plant
from battgym.models.electrochemistry.departures import OF_ANODE, OF_CATHODE, departs, diffusion_departs
from battgym.models.electrochemistry.design import (
    ANODE_COLUMNS,
    CATHODE_COLUMNS,
    DIFFUSION_FACTOR,
    Constants,
    locate_temperature,
    read,
)
from battgym.models.electrochemistry.electrolyte import Links, conduct, diffuse, migrate
from battgym.models.electrochemistry.grid import (
    ANODE_COLLECTOR,
    ANODE_NODES,
    CATHODE_COLLECTOR,
    LINK_LENGTHS,
    LINKS,
    NODE_DISTANCES,
    NODES,
    SALT,
    SEPARATOR,
    TEMPERATURE,
    WEIGHTS,
    by_layer,
    per_node,
    per_state,
    solve_chain,
)
from battgym.models.electrochemistry.heat import warmed
from battgym.models.electrochemistry.kinetics import Reactions, react, spill
from battgym.models.electrochemistry.particle import ANODE, CATHODE, absorb, diffusion_factor, one_node, relax
from battgym.models.jit import equation
from battgym.models.tables import Table

_PER_WEIGHT = 1 / WEIGHTS
# The split that Newton's method starts from. It leans to the separator as a fast charge does, which saves a pass.
_FIRST_SPLIT = np.array([0.27, 0.33, 0.32, 0.08, -WEIGHTS[4], -WEIGHTS[5]])


@equation
def _balance(rungs: Reactions, links: Links, cell: Constants, total: float) -> float:
    """Shift current between neighbours until the drops around each loop add up to zero. Returns the cell's voltage."""
    flow, diagonal, coupling, shift = per_node(), per_node(), per_node(), per_node()
    ohm_m2, diffusion_v, behind = links.ohm_m2, links.diffusion_v, 0.0
    for k in range(LINKS):
        behind += rungs.current_a_per_m2[k]
        flow[k] = behind  # in the electrolyte, towards the anode; the solid carries the rest
        solid_ohm_m2 = by_layer(k, cell.anode_ohm_m2, 0.0, cell.cathode_ohm_m2)
        solid_v = solid_ohm_m2 * (total * NODE_DISTANCES[k] - behind * LINK_LENGTHS[k])
        shift[k] = solid_v + rungs.potential_v[k] - rungs.potential_v[k + 1] - behind * ohm_m2[k] - diffusion_v[k]
        diagonal[k] = rungs.ohm_m2[k] + rungs.ohm_m2[k + 1] + ohm_m2[k] + solid_ohm_m2 * LINK_LENGTHS[k]
        coupling[k] = rungs.ohm_m2[k + 1]
    # The separator carries the whole current, whatever the split.
    shift[SEPARATOR] = coupling[SEPARATOR - 1] = coupling[SEPARATOR] = shift[LINKS] = 0.0
    solve_chain(diagonal, coupling, shift, LINKS)
    for k in range(NODES):
        gained = shift[k] - (shift[k - 1] if k else 0.0)
        rungs.current_a_per_m2[k] += gained
        rungs.potential_v[k] -= gained * rungs.ohm_m2[k]
    voltage_v = rungs.potential_v[NODES - 1] - rungs.potential_v[0]
    for k in range(LINKS):
        voltage_v += (flow[k] + shift[k]) * ohm_m2[k] + diffusion_v[k]
    return voltage_v + total * (ANODE_COLLECTOR * cell.anode_ohm_m2 + CATHODE_COLLECTOR * cell.cathode_ohm_m2)


@equation
def advance(
    state: np.ndarray, cell: Constants, table: Table, plant: Plant, current_a: float, dt_s: float
) -> tuple[float, float]:
    """Hold `current_a` for `dt_s`. Returns the voltage and the anode's potential against lithium at the end.

    That potential is taken at the separator and beneath the film. Lithium plates where it is negative.
    """
    rungs = Reactions(per_node(), per_node(), per_node(), per_node(), per_node(), per_node(), per_node())
    links, gains_s, filling = Links(per_node(), per_node(), per_node()), per_state(), per_node()
    total, dt_s, voltage_v = current_a / cell.area_m2, dt_s / cell.substeps, 0.0
    anode_m2_per_c = 1 / (plant.anode_material * cell.anode_c_per_m2)
    cathode_m2_per_c = 1 / (plant.cathode_material * cell.cathode_c_per_m2)
    anode_j = 1 / (plant.anode_material * cell.anode_surface)
    cathode_j = 1 / (plant.cathode_material * cell.cathode_surface)
    for k in range(NODES):
        in_anode = k < ANODE_NODES
        rungs.current_a_per_m2[k] = _FIRST_SPLIT[k] * total
        rungs.j_per_current[k] = _PER_WEIGHT[k] * (anode_j if in_anode else cathode_j)
        filling[k] = _PER_WEIGHT[k] * (anode_m2_per_c if in_anode else cathode_m2_per_c)
    for _ in range(int(cell.substeps)):
        start_c = temperature_c = state[TEMPERATURE]
        warmth = locate_temperature(start_c)
        speed = plant.anode_diffusion * read(table, warmth, ANODE_COLUMNS + DIFFUSION_FACTOR)
        anode_per_s = speed * cell.anode_diffusion_per_s
        speed = plant.cathode_diffusion * read(table, warmth, CATHODE_COLUMNS + DIFFUSION_FACTOR)
        cathode_per_s = speed * cell.cathode_diffusion_per_s
        if diffusion_departs(table):
            for k in range(NODES):
                per_s, departures = (anode_per_s, OF_ANODE) if k < ANODE_NODES else (cathode_per_s, OF_CATHODE)
                per_s *= diffusion_factor(state, one_node(k), table, departures)
                rungs.x_per_current[k] = filling[k] * relax(state, one_node(k), per_s, dt_s, rungs.rested_x, gains_s)
        else:
            anode_s = relax(state, ANODE, anode_per_s, dt_s, rungs.rested_x, gains_s)
            cathode_s = relax(state, CATHODE, cathode_per_s, dt_s, rungs.rested_x, gains_s)
            for k in range(NODES):
                rungs.x_per_current[k] = filling[k] * (anode_s if k < ANODE_NODES else cathode_s)
        heats_w, first_salt = 0.0, per_node()
        for k in range(NODES):
            first_salt[k] = state[SALT + k]
        for passes in range(1, 3):
            if diffusion_departs(table):
                spill(rungs)
            react(rungs, state, cell, table, plant, temperature_c)
            conduct(links, state, cell, table, plant.electrolyte, temperature_c)
            voltage_v = _balance(rungs, links, cell, total) + current_a * field_or(cell, "series_ohm", 0.0)
            heats_w += current_a * voltage_v
            for k in range(NODES):
                heats_w += cell.area_m2 * rungs.current_a_per_m2[k] * rungs.stored_v[k]
            taking = per_node()
            for k in range(NODES):
                taking[k] = rungs.current_a_per_m2[k]
            if departs(table):
                migrate(taking, state, table, temperature_c)
            diffuse(links, state, first_salt, cell, taking, dt_s)
            temperature_c = warmed(cell, plant, start_c, heats_w / passes, dt_s)
        state[TEMPERATURE] = temperature_c
        rates_per_s = per_node()
        for k in range(NODES):
            rates_per_s[k] = filling[k] * rungs.current_a_per_m2[k]
        if diffusion_departs(table):
            for k in range(NODES):
                absorb(state, one_node(k), rates_per_s, dt_s, gains_s)
        else:
            absorb(state, ANODE, rates_per_s, dt_s, gains_s)
            absorb(state, CATHODE, rates_per_s, dt_s, gains_s)
    film_v = plant.film_ohm_m2 * rungs.current_a_per_m2[SEPARATOR] * rungs.j_per_current[SEPARATOR]
    return voltage_v, rungs.potential_v[SEPARATOR] + film_v
