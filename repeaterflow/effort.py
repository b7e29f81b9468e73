"""How hard the pass tries before it leaves a net alone. Effort is counted in steps, not seconds, so results repeat.

The limits nest in this order. `docs/architecture.md` has what each loop earns.
"""

ROUNDS = 2  # of planning all the nets that are left, on the sites that are left
EXCHANGES = 40  # pairs of nets that are tried, where one may gain more from the sites of the other
PLANS = 4  # for one net in one round, each without the places that failed; the last keeps to those that worked
CURES = 2  # for one edit that was built but failed a check, such as a hop to a higher layer for an antenna
SEATS = 300  # looked at for one cell
REPEATER_STEPS = 25_000  # of the maze search, for one repeater on all its seats
ROOM_PITCHES = 7  # around the cell and the cut, for detours
WIDE_ROOM_PITCHES = 18  # where that proves too little
DIODES = 4  # for one edit
PLACEMENTS = 6  # wired for one cell that is resized, moved, or given room
PUSHED_CELLS = 4  # to each side of it
EVICTED_CELLS = 2  # from its sites to others nearby
MOVED_WIRES = 5  # nets that have no pin on a changed cell, and give way to one edit
REWIRINGS = 3  # of one net for one placement, as the stubs of others take its room
MENDINGS = 4  # of one net in one rewiring, each without the vias that broke a rule before
EDIT_STEPS = 150_000  # of the maze search, for one such cell on all its placements

JUMPERS = 4  # for one gate that is over its antenna limit, and for the others that this leaves with more metal
JUMPER_EDGES = 64  # of the gate's conductor, that are cut on paper for one jumper
JUMPER_PLACES = 10  # wired for one jumper
GATE_DIODES = 20  # for one such gate, where each diode only raises the limit by a little
DIODE_SPOTS = 10  # along its conductor, at which one of those is tried
ANTENNA_ROUNDS = 2  # of repairing again what the guard has taken back

OPTIMISING_ROUNDS = 12  # of planning from the timer's slacks, building, and timing again
FASTEST_ROUNDS = 20  # of the same under `--goal fastest`
TOLERATED_STALLS = 1  # rounds in a row that may win too little; one more ends the phase
REPAIR_ROUNDS = 4  # for hold and the limits alone, after those
ROUNDS_PER_RECOVERY = 3  # every so many rounds, the edits so far must earn their area again
PLACES_TRIED = 4  # for the new cells of one net in one round; from half-way on with narrower cells
MENDING_ROUNDS = 3  # to make up for what the final check has taken back, or the other scenarios have shown
MENDS = 2  # times that each of those is done
SLEW_ROUNDS = 3  # of planning again the nets whose slews the timer finds worse than the delay model did
GUARD_ROUNDS = (5, 8)  # the guard takes back one suspect for each harmed pin, then all suspects, and then everything
