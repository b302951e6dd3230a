[TITLE]
Five hectares that drain through one pipe, in a storm with two bursts

[OPTIONS]
FLOW_UNITS    LPS
INFILTRATION  HORTON
FLOW_ROUTING  KINWAVE
START_DATE    06/01/2024
START_TIME    12:00:00
END_DATE      06/01/2024
END_TIME      18:00:00
REPORT_STEP   00:05:00
WET_STEP      00:00:05
DRY_STEP      00:00:05
ROUTING_STEP  5

[RAINGAGES]
;;Name  Format     Interval  Factor  Source
Rain    INTENSITY  0:20      1       TIMESERIES Storm

[SUBCATCHMENTS]
;;Name  Gauge  Outlet  Area  %Impervious  Width  %Slope  Curb length
S1      Rain   J1      5     {{ impervious }}  {{ width }}  0.5  0

[SUBAREAS]
;;Name  n imperv.  n perv.  Storage imperv.  Storage perv.  %Zero  Route to
S1      0.015      0.2      {{ storage }}    5              0      OUTLET

[INFILTRATION]
;;Name  Max. rate  Min. rate  Decay  Drying time  Max. volume
S1      75         25         4      7            0

[JUNCTIONS]
;;Name  Elevation  Max. depth
J1      10         2

[OUTFALLS]
;;Name  Elevation  Type
O1      9          FREE

[CONDUITS]
;;Name  From  To  Length  Roughness  Inlet offset  Outlet offset
C1      J1    O1  100     0.013      0             0

[XSECTIONS]
;;Link  Shape     Diameter
C1      CIRCULAR  1  0  0  0

[DWF]
;;Node  Constituent  Base flow
J1      FLOW         20

[TIMESERIES]
;;Name  Time  mm/h
Storm   0:20  4
Storm   0:40  12
Storm   1:00  22
Storm   1:20  9
Storm   1:40  3
Storm   3:00  6
Storm   3:20  16
Storm   3:40  5

[REPORT]
LINKS C1
