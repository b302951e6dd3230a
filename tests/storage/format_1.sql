PRAGMA application_id = 1970368368;
PRAGMA user_version = 1;
BEGIN TRANSACTION;
CREATE TABLE evaluations (
        id INTEGER PRIMARY KEY,
        status TEXT NOT NULL CHECK (status IN ('pending', 'ok', 'failed', 'cancelled')),
        x TEXT NOT NULL,
        value REAL,
        violation REAL,
        ineq TEXT,
        eq TEXT,
        residuals TEXT,
        extras TEXT,
        reason TEXT,
        added INTEGER NOT NULL DEFAULT 0,
        asked_at REAL,
        told_at REAL,
        revision INTEGER NOT NULL
    );
INSERT INTO "evaluations" VALUES(0,'ok','[1.133571018785441, 2.0062999297521236]',2.0,0.0,'[-1.0]',NULL,NULL,'{"mass": 3}',NULL,0,1.79785612505449700357e+09,1.79785612507971978187e+09,2);
INSERT INTO "evaluations" VALUES(1,'failed','[1.1058013063362098, -1.889121591274662]',NULL,NULL,NULL,NULL,NULL,NULL,'no mesh',0,1.79785612505450248716e+09,1.79785612507973194124e+09,2);
INSERT INTO "evaluations" VALUES(2,'ok','[2.159819088900716, 1.3183533826673541]',1.0,4.0,'[4.0]',NULL,NULL,NULL,NULL,0,1.79785612505450630195e+09,1.79785612507974243163e+09,2);
INSERT INTO "evaluations" VALUES(3,'pending','[-0.4844142648271895, 1.5653831910266476]',NULL,NULL,NULL,NULL,NULL,NULL,NULL,0,1.7978561250545105934e+09,NULL,1);
INSERT INTO "evaluations" VALUES(4,'cancelled','[1.168382726341139, 1.039242910535131]',NULL,NULL,NULL,NULL,NULL,NULL,NULL,0,1.79785612505451369283e+09,NULL,3);
CREATE TABLE generations (
        number INTEGER PRIMARY KEY, mean BLOB NOT NULL, step BLOB NOT NULL, best REAL, median REAL
    );
CREATE TABLE state (
        name TEXT PRIMARY KEY, checksum TEXT NOT NULL, tree TEXT NOT NULL, data BLOB NOT NULL
    );
INSERT INTO "state" VALUES('strategy','ff8e693baeccd7fcd471aebb1ca06739b0eeb92bfa7056f9b0782dba2faf6042','{"dict":[["progress",{"record":["uqopt.progress","Progress",{"state":{"record":["uqopt.strategies.cmaes","CMAState",{"distribution":{"record":["uqopt.strategies.cma_distribution","Distribution",{"mean":{"array":["<f8",[2],"C",0]},"sigma":1.0,"covariance":{"record":["uqopt.strategies.covariance","FullCovariance",{"matrix":{"array":["<f8",[2,2],"C",16]},"factor":{"array":["<f8",[2,2],"C",48]},"inverse":{"array":["<f8",[2,2],"C",80]},"age":0}]},"ps":{"array":["<f8",[2],"C",112]},"pc":{"array":["<f8",[2],"C",128]},"t":0}]},"population":6,"proposed":6,"first_fresh":0,"injected":-1,"spare":null,"handler_memory":{"dict":[]},"lagrangian":null,"noise":null}]},"maximize":false,"nit":0,"nfev":0,"best_x":null,"best_standing":{"tuple":[2,0.0]},"stall":0,"stagnation":0,"recent":[],"step":Infinity,"varied":false,"elapsed":0.0,"opening_failures":0,"halted":null,"record_best":{"tuple":[2,0.0]},"record_median":{"tuple":[2,0.0]}}]}],["generator",{"dict":[["bit_generator","PCG64"],["state",{"dict":[["state",287120907228736827879223783927932129402],["inc",194290289479364712180083596243593368443]]}],["has_uint32",0],["uinteger",0]]}],["spawned",0]]}',X'00000000000000000000000000000000000000000000F03F00000000000000000000000000000000000000000000F03F000000000000F03F00000000000000000000000000000000000000000000F03F000000000000F03F00000000000000000000000000000000000000000000F03F0000000000000000000000000000000000000000000000000000000000000000');
INSERT INTO "state" VALUES('agenda','c6006f8af4e0d916d35590c268758a4b1a0378b79a3152251725cbb70158731e','{"dict":[["agenda",{"record":["uqopt.engine.agenda","Agenda",{"rows":{"record":["uqopt.engine.agenda","Rows",{"x":{"array":["<f8",[6,2],"C",0]},"proposed":{"array":["<f8",[6,2],"C",96]},"numbers":{"array":["<i8",[6],"C",192]},"ineq":{"array":["<f8",[6,0],"C",240]},"eq":{"array":["<f8",[6,0],"C",240]},"violation":{"array":["<f8",[6],"C",240]},"tickets":[0,1,2,3,4,5]}]},"queue":[{"tuple":[4,{"bytes":[288,304]},0.0]},{"tuple":[5,{"bytes":[304,320]},0.0]}],"out":{"dict":[[3,{"tuple":[3,{"bytes":[320,336]},0.0]}]]},"answers":{"dict":[]},"cancelled":{"dict":[[4,{"tuple":[4,{"bytes":[336,352]},0.0]}]]},"extra_tickets":[],"unlearned":[],"least_violating":null,"next_id":5,"next_ticket":6,"next_number":6,"accounted":0,"started":true}]}],["answers",{"dict":[[0,0],[1,1],[2,2]]}],["unlearned",[]]]}',X'A1B3BB280D1ED63F1F680422B24AEA3F0AFCE58CE125D53F0796B465BBD9F4BFF349D3DDACF8EC3F477184A76691DC3F75522B8DB82EE1BF226194FE8498E23FEE2FA9752755D73F52E2741B11D3D23F2FB2B853B81A9D3FF690B93BAC7EE13FA1B3BB280D1ED63F1F680422B24AEA3F0AFCE58CE125D53F0796B465BBD9F4BFF349D3DDACF8EC3F477184A76691DC3F75522B8DB82EE1BF226194FE8498E23FEE2FA9752755D73F52E2741B11D3D23F2FB2B853B81A9D3FF690B93BAC7EE13F0000000000000000010000000000000002000000000000000300000000000000040000000000000005000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000004E8BED15B2B1F23F6692952CBDA0F03F8B3F213ADDAAE13F8D6FBF367309F83FAE8349B0A400DFBF60AEB23ECF0BF93F4E8BED15B2B1F23F6692952CBDA0F03F');
CREATE TABLE study (key TEXT PRIMARY KEY, value TEXT NOT NULL);
INSERT INTO "study" VALUES('settings','{"strategy": "CMAES", "bounds": [{"name": "x1", "lower": -5.0, "upper": 6.0, "log": false, "integer": false}, {"name": "x2", "lower": -5.0, "upper": 6.0, "log": false, "integer": false}], "x0": null, "sigma0": null, "constraints": {"inequalities": 0, "equalities": 0}, "constraint_tol": 1e-06, "maximize": false, "noisy": false, "history": true, "population": 6, "parents": null, "recombination": "superlinear", "active": true, "diagonal": false, "sampler": {"class": "IndependentSampler"}, "bounds_handler": {"class": "Penalization"}, "cs": null, "ds": null, "cc": null, "c1": null, "cmu": null}');
INSERT INTO "study" VALUES('seed','1');
INSERT INTO "study" VALUES('scaling','{"origin": [0.5, 0.5], "unit": [1.8333333333333335, 1.8333333333333335]}');
INSERT INTO "study" VALUES('standpoint','{"reasons": [], "nit": 0, "stages": ["CMAES"], "estimate": null, "least_violating": null}');
INSERT INTO "study" VALUES('batch_size','null');
INSERT INTO "study" VALUES('revision','3');
CREATE INDEX evaluations_by_revision ON evaluations (revision);
COMMIT;
