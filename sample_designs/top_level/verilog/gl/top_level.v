module top_level (VDD, VSS, VDDIO, VSSIO);
  inout VDD;
  inout VSS;
  inout VDDIO;
  inout VSSIO;
  wire [7:0] data;
  wire [3:0] address;
  wire strobe;
  wire slow_clk;
  memory ram (.dout(data), .addr(address), .ck(strobe), .test(slow_clk), .VDD(VDD), .VSS(VSS));
  controller core (.din(data), .aout(address), .strobe(strobe), .tick(slow_clk), .VDD(VDD), .VSS(VSS));
endmodule
