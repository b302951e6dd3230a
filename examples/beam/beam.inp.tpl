** A steel cantilever, 1 m long, of rectangular section, with 1 kN at its tip. Units: N, mm, t.
*NODE, NSET=NALL
1, 0., 0., 0.
2, 50., 0., 0.
3, 100., 0., 0.
4, 150., 0., 0.
5, 200., 0., 0.
6, 250., 0., 0.
7, 300., 0., 0.
8, 350., 0., 0.
9, 400., 0., 0.
10, 450., 0., 0.
11, 500., 0., 0.
12, 550., 0., 0.
13, 600., 0., 0.
14, 650., 0., 0.
15, 700., 0., 0.
16, 750., 0., 0.
17, 800., 0., 0.
18, 850., 0., 0.
19, 900., 0., 0.
20, 950., 0., 0.
21, 1000., 0., 0.
*ELEMENT, TYPE=B32R, ELSET=BEAM
1, 1, 2, 3
2, 3, 4, 5
3, 5, 6, 7
4, 7, 8, 9
5, 9, 10, 11
6, 11, 12, 13
7, 13, 14, 15
8, 15, 16, 17
9, 17, 18, 19
10, 19, 20, 21
*NSET, NSET=TIP
21
*MATERIAL, NAME=STEEL
*ELASTIC
210000., 0.3
*DENSITY
7.85e-9
** The width lies along z, and the height along y.
*BEAM SECTION, ELSET=BEAM, MATERIAL=STEEL, SECTION=RECT
{{ width }}, {{ height }}
0., 0., 1.
*BOUNDARY
1, 1, 6
*STEP
*STATIC
*CLOAD
TIP, 2, 1000.
*NODE PRINT, NSET=TIP
U
*EL PRINT, ELSET=BEAM, TOTALS=ONLY
EVOL
*END STEP
