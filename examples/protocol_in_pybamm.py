"""Run an exported protocol.csv as a PyBaMM Experiment, on the DFN of a fresh LG M50.

battgym export multistage --env BattCharge-Plating-v0 --out firmware
python examples/protocol_in_pybamm.py firmware/protocol.csv --chamber 10
"""

import argparse
import csv
import os
from pathlib import Path

os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"
import pybamm  # noqa: E402

ANODE = "Negative electrode surface potential difference at separator interface [V]"
TEMPERATURE = "Volume-averaged cell temperature [C]"

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("protocol", type=Path)
parser.add_argument("--chamber", type=float, default=25.0, help="The chamber's temperature, in °C.")
parser.add_argument("--soc", type=float, default=0.1, help="At the start.")
arguments = parser.parse_args()

with arguments.protocol.open(newline="") as file:
    table = list(csv.DictReader(file))
rows = [row for row in table if float(row["chamber_c"]) == arguments.chamber]
if not rows:
    parser.error(f"the protocol has these chambers: {', '.join(dict.fromkeys(row['chamber_c'] for row in table))}")

values = pybamm.ParameterValues("OKane2022")
values["Initial temperature [K]"] = values["Ambient temperature [K]"] = 273.15 + arguments.chamber
values["Total heat transfer coefficient [W.m-2.K-1]"] = 20.0

# Every step also ends once the charge has reached stop_soc, or the cell stop_temperature_c.
# In PyBaMM a charging current is negative.
charge_ah = (float(rows[0]["stop_soc"]) - arguments.soc) * values["Nominal cell capacity [A.h]"]
full = pybamm.step.CustomTermination("Charged", lambda variables: charge_ah + variables["Discharge capacity [A.h]"])
stop_c = float(rows[0]["stop_temperature_c"])
stops = [full, pybamm.step.CustomTermination("Too hot", lambda variables: stop_c - variables[TEMPERATURE])]
steps = [
    pybamm.step.current(-float(row["current_a"]), duration="4 hours", termination=[f"{row['voltage_v']} V", *stops])
    if row["mode"] == "CC"
    else pybamm.step.voltage(float(row["voltage_v"]), duration="4 hours", termination=stops)
    for row in rows
]
simulation = pybamm.Simulation(
    pybamm.lithium_ion.DFN({"thermal": "lumped", "heat of mixing": "false"}),
    parameter_values=values,
    experiment=pybamm.Experiment([tuple(steps)], period="10 seconds"),
)
solution = simulation.solve(initial_soc=arguments.soc)
print(f"Charged {-solution['Discharge capacity [A.h]'].entries[-1]:.2f} Ah in {solution.t[-1] / 60:.1f} min.")
print(f"Least potential of the anode: {1e3 * solution[ANODE].entries.min():.1f} mV")
print(f"Highest temperature: {solution[TEMPERATURE].entries.max():.1f} °C")
