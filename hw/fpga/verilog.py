"""The gateware as Verilog."""

from ranloop.base.extras import require_extra
from ranloop.hw.fpga.design import Design

MODULE = "annealer"


def to_verilog(design: Design) -> str:
    """One module, with the ports clk, rst, rx, tx, simulated and busy."""
    require_extra("fpga", "amaranth", "The gateware")
    from amaranth.back import verilog

    from ranloop.hw.fpga.gateware.top import SerialAnnealer

    return str(verilog.convert(SerialAnnealer(design), name=MODULE, emit_src=False))
