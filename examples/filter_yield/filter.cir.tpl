Sallen-Key low-pass filter of unit gain: the response to a step of 1 V
.param r1={{ r1 * r1_made }} r2={{ r2 * r2_made }}
.param c1={{ c1 * c1_made :.6e }} c2={{ 1e-8 * c2_made :.6e }}

vin in 0 pwl(0 0 1n 1)
r1 in mid {r1}
r2 mid plus {r2}
c1 mid out {c1}
c2 plus 0 {c2}
* An ideal operational amplifier as a follower
e1 out 0 plus 0 1

.tran 1u 6m
.meas tran trise trig v(out) val=0.1 rise=1 targ v(out) val=0.9 rise=1
.meas tran vpeak max v(out)
.end
