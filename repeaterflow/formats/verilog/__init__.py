"""Structural Verilog: the netlist."""
