OPENQASM 3.0;
// qeed-lab gate check, format version 1: x180_angle_2_sin
gate x180 q { U(pi, -1*pi/2, 1*pi/2) q; }
gate x90 q { U(pi/2, -1*pi/2, 1*pi/2) q; }
bit[1] c;
x90 $0; barrier $0;
x180 $0; barrier $0;
x180 $0; barrier $0;
c[0] = measure $0;
