// A Bell pair, turned by 17°
OPENQASM 2.0;
include "qelib1.inc";
gate pair a, b { h a; cx a, b; }
qreg q[2];
creg c[2];
pair q[0], q[1];
ry(-0.3) q[1];
measure q -> c;
