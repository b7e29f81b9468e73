"""Which commands of an SDC bear on what. One that is in no table, and has no handler, is not taken as harmless."""

import re

# They say what is timed and against what. The timer obeys them; they forbid no change to a net.
FOR_THE_TIMER = frozenset(
    """group_path set_case_analysis set_clock_gating_check set_clock_groups set_clock_latency set_clock_sense
    set_clock_transition set_clock_uncertainty set_data_check set_delay_calculator set_disable_inferred_clock_gating
    set_disable_clock_gating_check set_disable_timing set_false_path set_ideal_latency set_ideal_transition
    set_input_delay set_logic_dc set_logic_one set_logic_zero set_max_delay set_max_time_borrow set_min_delay
    set_min_pulse_width set_multicycle_path set_operating_conditions set_output_delay set_path_margin
    set_propagated_clock set_pvt set_sense set_timing_derate set_voltage unset_case_analysis unset_clock_groups
    unset_clock_latency unset_clock_transition unset_clock_uncertainty unset_data_check unset_disable_timing
    unset_disable_inferred_clock_gating unset_input_delay unset_output_delay unset_path_exceptions
    unset_propagated_clock unset_timing_derate""".split()  # noqa: SIM905
)
# Aims and estimates for synthesis, and protections against steps that are not taken here. A timer may lack them.
HARMLESS = frozenset(
    """puts echo suppress_msg unsuppress_msg suppress_message unsuppress_message set_critical_range set_cost_priority
    set_dont_retime set_fix_hold set_fix_multiple_port_nets set_boundary_optimization set_ungroup set_max_area
    set_max_dynamic_power set_max_leakage_power set_level_shifter_strategy set_level_shifter_threshold
    set_port_fanout_number set_power_activity set_switching_activity set_wire_load_min_block_size set_wire_load_mode
    set_wire_load_model set_wire_load_selection_group set_interactive_constraint_modes""".split()  # noqa: SIM905
)
# What they say of a net would no longer hold once it is split, or cannot be kept.
PINNING = (
    "create_voltage_area",
    "set_annotated_delay",
    "set_annotated_transition",
    "set_assigned_delay",
    "set_assigned_transition",
    "set_assigned_check",
    "set_max_length",
    "set_max_net_length",
    "set_min_capacitance",
)

# Wherever one of these stands in a statement that cannot be evaluated, something may be left unprotected.
PROTECTS = re.compile(
    r"dont_?(?:touch|use|buffer|modify)|ideal_(?:net|driver)|is_ideal|\b\.?(?:preserve|avoid|size_only)\b"
    rf"|set_(?:preserve|size_only|lib_cell_purpose)|skip_routing|\b(?:{'|'.join(PINNING)})\b",
    re.IGNORECASE,
)
LIMITS = re.compile(r"max_(?:transition|capacitance|fanout)")
# Text that is not at hand, so that it may hold anything.
RUNS_OTHER_TEXT = re.compile(r"(?:^|[\n;\[{])\s*(?:::)?(?:(?:source|read_sdc|include)\s|(?:eval|uplevel)\s.*[$\[])")
_COMMENT = re.compile(r"(?m)(?:^|;)[ \t]*#.*")


def without_comments(text: str) -> str:
    return _COMMENT.sub("", text)
