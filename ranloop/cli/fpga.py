"""`ranloop fpga`"""

import json
import signal
import sys
from contextlib import closing, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ranloop.base.errors import InputError

if TYPE_CHECKING:
    from ranloop.hw.fpga.design import Design

fpga = typer.Typer(no_args_is_help=True, rich_markup_mode=None, help="Build, simulate and check the FPGA annealer.")

Variables = Annotated[int | None, typer.Option(help="The largest problem: 16 to 256; 128 if absent.")]
Lanes = Annotated[int | None, typer.Option(help="Trials in each clock cycle: 2 to 32; 16 if absent.")]
WeightBits = Annotated[int | None, typer.Option(help="The width of a weight: 8 to 16; 16 if absent.")]
Baud = Annotated[int | None, typer.Option(help="The rate of the serial line; 3000000 if absent.")]


@fpga.command()
def verilog(
    variables: Variables = None, lanes: Lanes = None, weight_bits: WeightBits = None, baud: Baud = None
) -> None:
    """Print the gateware as Verilog."""
    from ranloop.hw.fpga.verilog import to_verilog

    print(to_verilog(_design(variables=variables, lanes=lanes, weight_bits=weight_bits, baud=baud)), end="")


@fpga.command()
def bitstream(
    out: Annotated[Path, typer.Option(metavar="DIR", help="For the bitstream and the logs.")] = Path("build/fpga"),
    device: Annotated[str, typer.Option(help="The ECP5 on the board: 12F, 25F, 45F or 85F.")] = "25F",
    variables: Variables = None,
    lanes: Lanes = None,
    weight_bits: WeightBits = None,
    baud: Baud = None,
) -> None:
    """Build the bitstream for a ULX3S, and print its resources and clock as JSON. It takes minutes."""
    from ranloop.hw.fpga.bitstream import build_bitstream

    design = _design(variables=variables, lanes=lanes, weight_bits=weight_bits, baud=baud)
    report = build_bitstream(design, device.upper(), out, _tell)
    print(json.dumps(report))
    _tell(f"To load it: openFPGALoader -b ulx3s {report['bitstream']}")


@fpga.command()
def simulate(
    link: Annotated[Path, typer.Argument(metavar="PORT", help="The path at which the board is to appear.")],
    model: Annotated[bool, typer.Option("--model", help="Serve the software model, and not the gateware.")] = False,
    variables: Variables = None,
    lanes: Lanes = None,
    weight_bits: WeightBits = None,
    baud: Baud = None,
) -> None:
    """Run the gateware behind a pseudo-terminal until stopped. It prints the port once the board is ready."""
    from ranloop.hw.fpga.terminal import Device, Terminal

    design = _design(variables=variables, lanes=lanes, weight_bits=weight_bits, baud=baud)
    device: Device
    if model:
        from ranloop.hw.annealers.fpga.model import Model

        device = Model(design)
    else:
        from ranloop.hw.fpga.simulator import SimulatedGateware

        device = SimulatedGateware(design, _tell)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt), closing(Terminal(link)) as terminal:
        _tell(
            f"Serving {'the model' if model else 'simulated gateware'}. Use it with --set fpga.port={link.absolute()}"
        )
        print(link, flush=True)
        terminal.serve(device)


@fpga.command()
def identify(
    port: Annotated[str, typer.Argument(metavar="PORT", help="A device, or a pyserial URL.")], baud: Baud = None
) -> None:
    """Ask a board for its design's parameters, and print them as JSON."""
    from ranloop.hw.annealers.fpga.board import serial_annealer
    from ranloop.hw.annealers.fpga.settings import FpgaSettings

    if baud is not None and baud < 1:
        raise InputError(f"--baud is {baud}; give the rate that the bitstream was built for")
    with closing(serial_annealer(FpgaSettings(port, baud or FpgaSettings().baud))) as annealer:
        annealer.prepare(1)
        print(json.dumps({"label": annealer.label, **annealer.properties}))


def _design(**options: int | None) -> "Design":
    from ranloop.hw.fpga.design import Design

    return Design(**{name: value for name, value in options.items() if value is not None})


def _tell(news: str) -> None:
    print(news, file=sys.stderr, flush=True)
