[TITLE]
The two-loop network of Alperovits and Shamir (1977)

[RESERVOIRS]
;ID  Head
 1   210

[JUNCTIONS]
;ID  Elevation  Demand
 2   150        100
 3   160        100
 4   155        120
 5   150        270
 6   165        330
 7   160        200

[PIPES]
;ID  From  To  Length  Diameter     Roughness
 1   1     2   1000    {{ d1.mm }}  130
 2   2     3   1000    {{ d2.mm }}  130
 3   2     4   1000    {{ d3.mm }}  130
 4   4     5   1000    {{ d4.mm }}  130
 5   4     6   1000    {{ d5.mm }}  130
 6   6     7   1000    {{ d6.mm }}  130
 7   3     5   1000    {{ d7.mm }}  130
 8   7     5   1000    {{ d8.mm }}  130

[OPTIONS]
 Units     CMH
 Headloss  H-W

[REPORT]
 Nodes     2 3 4 5 6 7
 Demand    No
 Head      No
 Pressure  Precision 3

[END]
