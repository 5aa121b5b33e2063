/* A Bell pair, turned by 17° */
OPENQASM 3.0;
include "stdgates.inc";
qubit[2] q;
bit[2] c;
reset q;
h q[0];
cx q[0], q[1];
ry(-0.3) q[1];
c = measure q;
