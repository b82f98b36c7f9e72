OPENQASM 3.0;
// qeed-lab gate check, format version 1: frequency_1_cos
gate y90 q { U(pi/2, 0*pi/2, 0*pi/2) q; }
gate minus_y90 q { U(pi/2, 2*pi/2, -2*pi/2) q; }
bit[1] c;
y90 $0; barrier $0;
delay[48ns] $0; barrier $0;
minus_y90 $0; barrier $0;
c[0] = measure $0;
