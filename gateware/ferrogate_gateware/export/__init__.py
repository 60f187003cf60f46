"""The cores as stand-alone Verilog."""

from ferrogate_gateware.export.catalogue import CORES, module_name
from ferrogate_gateware.export.ports import Port, port_table
from ferrogate_gateware.export.verilog import to_verilog

__all__ = ["CORES", "Port", "module_name", "port_table", "to_verilog"]
