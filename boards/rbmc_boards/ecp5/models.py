"""Holds behavioural models of the ECP5's multiplier and block RAM.

Yosys has them only as black boxes. These cover the modes that we or Yosys use, with the
pins and parameters of Lattice's primitives.
"""


def _bus(name: str, width: int) -> str:
    return "{" + ", ".join(f"{name}{bit}" for bit in reversed(range(width))) + "}"


def _pins(direction: str, **widths: int) -> str:
    return ", ".join(
        f"{direction} {name}{bit}" for name, width in widths.items() for bit in range(width)
    )


MULT18X18D = f"""
module MULT18X18D ({_pins("input", A=18, B=18, C=18, CLK=4, CE=4, RST=4)},
    input SIGNEDA, input SIGNEDB, input SOURCEA, input SOURCEB, {_pins("output", P=36)});
  parameter REG_INPUTA_CLK = "NONE", REG_INPUTB_CLK = "NONE", REG_OUTPUT_CLK = "NONE";
  wire [18:0] a_in = {{SIGNEDA & A17, {_bus("A", 18)}}}, b_in = {{SIGNEDB & B17, {_bus("B", 18)}}};
  reg [18:0] a_held = 0, b_held = 0;
  reg [35:0] p_held = 0;
  wire signed [18:0] a = REG_INPUTA_CLK == "CLK0" ? a_held : a_in;
  wire signed [18:0] b = REG_INPUTB_CLK == "CLK0" ? b_held : b_in;
  wire signed [37:0] product = a * b;
  assign {_bus("P", 36)} = REG_OUTPUT_CLK == "CLK0" ? p_held : product[35:0];
  always @(posedge CLK0) begin
    if (SOURCEA || SOURCEB) $fatal(1, "the shift inputs are not modelled");
    if (RST0) {{a_held, b_held, p_held}} <= 0;
    else if (CE0) {{a_held, b_held, p_held}} <= {{a_in, b_in, product[35:0]}};
  end
endmodule
"""

_INITVALS = [f"INITVAL_{group:02X}" for group in range(64)]

DP16KD = f"""
module DP16KD ({_pins("input", DIA=18, DIB=18, ADA=14, ADB=14, CSA=3, CSB=3)},
    input CLKA, input CEA, input OCEA, input WEA, input RSTA,
    input CLKB, input CEB, input OCEB, input WEB, input RSTB, {_pins("output", DOA=18, DOB=18)});
  parameter DATA_WIDTH_A = 18, DATA_WIDTH_B = 18, REGMODE_A = "NOREG", REGMODE_B = "NOREG";
  parameter RESETMODE = "SYNC", ASYNC_RESET_RELEASE = "SYNC", GSR = "ENABLED";
  parameter CSDECODE_A = "0b000", CSDECODE_B = "0b000", CLKAMUX = "CLKA", CLKBMUX = "CLKB";
  parameter WRITEMODE_A = "NORMAL", WRITEMODE_B = "NORMAL";
  parameter [319:0] {", ".join(f"{name} = 0" for name in _INITVALS)};
  localparam [64 * 320 - 1:0] INITIAL = {{{", ".join(reversed(_INITVALS))}}};

  reg [17:0] rows [0:1023];
  initial for (int row = 0; row < 1024; row++) rows[row] = INITIAL[20 * row +: 18];

  // A row is two bytes of nine bits. Words narrower than a byte leave its ninth bit unused.
  function automatic [4:0] place(input [3:0] address, input int width);
    place = width >= 18 ? 0 : 9 * address[3] + (width == 9 ? 0 : address[2:0] & ~(width - 1));
  endfunction
  function automatic [17:0] ones(input int width);
    ones = (19'd1 << width) - 1;
  endfunction
  function automatic [17:0] bytes(input [1:0] enabled);
    bytes = {{{{9{{enabled[1]}}}}, {{9{{enabled[0]}}}}}};
  endfunction

  wire [13:0] a = {_bus("ADA", 14)}, b = {_bus("ADB", 14)};
  wire [17:0] a_in = {_bus("DIA", 18)}, b_in = {_bus("DIB", 18)};
  wire a_on = CEA && {_bus("CSA", 3)} == 0, b_on = CEB && {_bus("CSB", 3)} == 0;
  wire [17:0] a_mask = DATA_WIDTH_A >= 18 ? bytes(a[1:0])
      : ones(DATA_WIDTH_A) << place(a[3:0], DATA_WIDTH_A);
  wire [17:0] b_mask = DATA_WIDTH_B >= 18 ? bytes(b[1:0])
      : ones(DATA_WIDTH_B) << place(b[3:0], DATA_WIDTH_B);
  reg [17:0] a_read = 0, b_read = 0, a_held = 0, b_held = 0;
  assign {_bus("DOA", 18)} = REGMODE_A == "OUTREG" ? a_held : a_read;
  assign {_bus("DOB", 18)} = REGMODE_B == "OUTREG" ? b_held : b_read;

  task automatic write(input [9:0] row, input [17:0] mask, input [17:0] data);
    rows[row] <= rows[row] & ~mask | data & mask;
  endtask

  // Both ports have one clock here. At 36 bits port A writes and port B reads, on both ports' pins.
  always @(posedge CLKB) begin
    if (RSTA || RSTB) $fatal(1, "resets are not modelled");
    if (a_on && WEA && DATA_WIDTH_A == 36) begin
      write({{a[13:5], 1'b0}}, a_mask, a_in);
      write({{a[13:5], 1'b1}}, bytes(a[3:2]), b_in);
    end else if (a_on && WEA) write(a[13:4], a_mask, a_in << place(a[3:0], DATA_WIDTH_A));
    if (b_on && WEB) write(b[13:4], b_mask, b_in << place(b[3:0], DATA_WIDTH_B));
    if (DATA_WIDTH_B == 36) begin
      if (b_on) {{b_read, a_read}} <= {{rows[{{b[13:5], 1'b1}}], rows[{{b[13:5], 1'b0}}]}};
    end else begin
      if (a_on && !WEA)
        a_read <= rows[a[13:4]] >> place(a[3:0], DATA_WIDTH_A) & ones(DATA_WIDTH_A);
      if (b_on && !WEB)
        b_read <= rows[b[13:4]] >> place(b[3:0], DATA_WIDTH_B) & ones(DATA_WIDTH_B);
    end
    if (OCEA) a_held <= a_read;
    if (OCEB) b_held <= b_read;
  end
endmodule
"""
