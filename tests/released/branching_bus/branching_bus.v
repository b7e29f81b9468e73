module branching_bus (
  input data0_source,
  output data0_bank0,
  output data0_bank1,
  output data0_bank2,
  output data0_bank3,
  input data1_source,
  output data1_bank0,
  output data1_bank1,
  output data1_bank2,
  output data1_bank3,
  input data2_source,
  output data2_bank0,
  output data2_bank1,
  output data2_bank2,
  output data2_bank3,
  input data3_source,
  output data3_bank0,
  output data3_bank1,
  output data3_bank2,
  output data3_bank3
);
  wire rf_data0_1_out;
  wire rf_data0_2_out;
  wire rf_data0_3_out;
  wire rf_data0_5_out;
  wire rf_data0_4_out;
  wire rf_data0_6_out;
  wire rf_data0_7_out;
  wire rf_data0_8_out;
  wire rf_data0_9_out;
  wire rf_data0_11_out;
  wire rf_data0_10_out;
  wire rf_data0_12_out;
  wire rf_data1_1_out;
  wire rf_data1_2_out;
  wire rf_data1_3_out;
  wire rf_data1_4_out;
  wire rf_data1_5_out;
  wire rf_data1_6_out;
  wire rf_data1_7_out;
  wire rf_data1_9_out;
  wire rf_data1_8_out;
  wire rf_data1_10_out;
  wire rf_data1_11_out;
  wire rf_data2_1_out;
  wire rf_data2_2_out;
  wire rf_data2_3_out;
  wire rf_data2_4_out;
  wire rf_data2_5_out;
  wire rf_data2_6_out;
  wire rf_data2_7_out;
  wire rf_data2_8_out;
  wire rf_data2_10_out;
  wire rf_data2_9_out;
  wire rf_data2_11_out;
  wire rf_data3_1_out;
  wire rf_data3_2_out;
  wire rf_data3_3_out;
  wire rf_data3_5_out;
  wire rf_data3_4_out;
  wire rf_data3_6_out;
  wire rf_data3_7_out;
  wire rf_data3_8_out;
  wire rf_data3_9_out;
  wire rf_data3_11_out;
  wire rf_data3_10_out;
  wire rf_data3_12_out;
  buf_x12 rf_data0_1 (.A(data0_source), .Y(rf_data0_1_out));
  inv_x12 rf_data0_2 (.A(rf_data0_1_out), .Y(rf_data0_2_out));
  buf_x1 rf_data0_3 (.A(rf_data0_2_out), .Y(rf_data0_3_out));
  inv_x12 rf_data0_5 (.A(rf_data0_2_out), .Y(rf_data0_5_out));
  inv_x4 rf_data0_4 (.A(rf_data0_3_out), .Y(rf_data0_4_out));
  assign data0_bank0 = rf_data0_4_out;
  buf_x1 rf_data0_6 (.A(rf_data0_5_out), .Y(rf_data0_6_out));
  inv_x12 rf_data0_7 (.A(rf_data0_5_out), .Y(rf_data0_7_out));
  assign data0_bank1 = rf_data0_6_out;
  inv_x12 rf_data0_8 (.A(rf_data0_7_out), .Y(rf_data0_8_out));
  inv_x4 rf_data0_9 (.A(rf_data0_8_out), .Y(rf_data0_9_out));
  inv_x12 rf_data0_11 (.A(rf_data0_8_out), .Y(rf_data0_11_out));
  inv_x4 rf_data0_10 (.A(rf_data0_9_out), .Y(rf_data0_10_out));
  assign data0_bank2 = rf_data0_10_out;
  inv_x12 rf_data0_12 (.A(rf_data0_11_out), .Y(rf_data0_12_out));
  assign data0_bank3 = rf_data0_12_out;
  buf_x12 rf_data1_1 (.A(data1_source), .Y(rf_data1_1_out));
  inv_x12 rf_data1_2 (.A(rf_data1_1_out), .Y(rf_data1_2_out));
  inv_x4 rf_data1_3 (.A(rf_data1_2_out), .Y(rf_data1_3_out));
  inv_x12 rf_data1_4 (.A(rf_data1_2_out), .Y(rf_data1_4_out));
  assign data1_bank0 = rf_data1_3_out;
  buf_x1 rf_data1_5 (.A(rf_data1_4_out), .Y(rf_data1_5_out));
  inv_x12 rf_data1_6 (.A(rf_data1_4_out), .Y(rf_data1_6_out));
  assign data1_bank1 = rf_data1_5_out;
  buf_x4 rf_data1_7 (.A(rf_data1_6_out), .Y(rf_data1_7_out));
  inv_x12 rf_data1_9 (.A(rf_data1_6_out), .Y(rf_data1_9_out));
  inv_x4 rf_data1_8 (.A(rf_data1_7_out), .Y(rf_data1_8_out));
  inv_x12 rf_data1_10 (.A(rf_data1_9_out), .Y(rf_data1_10_out));
  assign data1_bank2 = rf_data1_8_out;
  inv_x12 rf_data1_11 (.A(rf_data1_10_out), .Y(rf_data1_11_out));
  assign data1_bank3 = rf_data1_11_out;
  buf_x12 rf_data2_1 (.A(data2_source), .Y(rf_data2_1_out));
  inv_x12 rf_data2_2 (.A(rf_data2_1_out), .Y(rf_data2_2_out));
  inv_x4 rf_data2_3 (.A(rf_data2_2_out), .Y(rf_data2_3_out));
  inv_x12 rf_data2_4 (.A(rf_data2_2_out), .Y(rf_data2_4_out));
  assign data2_bank0 = rf_data2_3_out;
  buf_x1 rf_data2_5 (.A(rf_data2_4_out), .Y(rf_data2_5_out));
  inv_x12 rf_data2_6 (.A(rf_data2_4_out), .Y(rf_data2_6_out));
  assign data2_bank1 = rf_data2_5_out;
  inv_x12 rf_data2_7 (.A(rf_data2_6_out), .Y(rf_data2_7_out));
  inv_x4 rf_data2_8 (.A(rf_data2_7_out), .Y(rf_data2_8_out));
  inv_x12 rf_data2_10 (.A(rf_data2_7_out), .Y(rf_data2_10_out));
  inv_x4 rf_data2_9 (.A(rf_data2_8_out), .Y(rf_data2_9_out));
  assign data2_bank2 = rf_data2_9_out;
  inv_x12 rf_data2_11 (.A(rf_data2_10_out), .Y(rf_data2_11_out));
  assign data2_bank3 = rf_data2_11_out;
  buf_x12 rf_data3_1 (.A(data3_source), .Y(rf_data3_1_out));
  inv_x12 rf_data3_2 (.A(rf_data3_1_out), .Y(rf_data3_2_out));
  buf_x1 rf_data3_3 (.A(rf_data3_2_out), .Y(rf_data3_3_out));
  inv_x12 rf_data3_5 (.A(rf_data3_2_out), .Y(rf_data3_5_out));
  inv_x4 rf_data3_4 (.A(rf_data3_3_out), .Y(rf_data3_4_out));
  assign data3_bank0 = rf_data3_4_out;
  buf_x1 rf_data3_6 (.A(rf_data3_5_out), .Y(rf_data3_6_out));
  inv_x12 rf_data3_7 (.A(rf_data3_5_out), .Y(rf_data3_7_out));
  assign data3_bank1 = rf_data3_6_out;
  inv_x12 rf_data3_8 (.A(rf_data3_7_out), .Y(rf_data3_8_out));
  inv_x4 rf_data3_9 (.A(rf_data3_8_out), .Y(rf_data3_9_out));
  inv_x12 rf_data3_11 (.A(rf_data3_8_out), .Y(rf_data3_11_out));
  inv_x4 rf_data3_10 (.A(rf_data3_9_out), .Y(rf_data3_10_out));
  assign data3_bank2 = rf_data3_10_out;
  inv_x12 rf_data3_12 (.A(rf_data3_11_out), .Y(rf_data3_12_out));
  assign data3_bank3 = rf_data3_12_out;
endmodule

module buf_x12 (input A, output Y);
  assign Y = A;
endmodule

module inv_x12 (input A, output Y);
  assign Y = ~A;
endmodule

module buf_x1 (input A, output Y);
  assign Y = A;
endmodule

module inv_x4 (input A, output Y);
  assign Y = ~A;
endmodule

module buf_x4 (input A, output Y);
  assign Y = A;
endmodule
