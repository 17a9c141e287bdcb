"""Synthetic RAW and UCTE files, as small as can be."""

UCTE = """##C 2007.05.01
##N
##ZDE
DAAAAA11              0 3 400.00 0.00000 0.00000 -100.00 0.00000 0.00000 -250.00
DAAAAA12              0 0        0.00000 0.00000 0.00000 0.00000
DBBBBB11              0 0        100.000 0.00000 0.00000 0.00000
##L
DAAAAA11 DAAAAA12 1 2 0.0000 0.0000 0.000000   5000
DAAAAA11 DBBBBB11 1 0 1.0000 10.000 0.000000   1000
DAAAAA12 DBBBBB11 1 0 1.0000 10.000 0.000000   1000
"""


def raw_text(hertz=60, lengths=(0, 0), charging_pu=0, status=1, wind=0):
    """Two lines join a unit of 200 MW that gives 100 MW, and a town of 150 MW with its own of 210 MW."""
    lines = "".join(
        f"1,2,'{circuit}',0.001,0.2,{charging_pu},300.0,330.0,360.0,0,0,0,0,1,1,{length},1,1.0\n"
        for circuit, length in enumerate(lengths, 1)
    )
    return (
        f"0, 100.00, 33, 0, 0, {hertz}\ntwo buses\n\n"
        "1,'HILL',230.0,2,1,1,1,1.0,0.0,1.1,0.9,1.1,0.9\n2,'TOWN',230.0,3,1,1,1,1.0,0.0,1.1,0.9,1.1,0.9\n0\n"
        "2,'1',1,1,1,150.0,20.0,0,0,0,0,1,1,0\n0\n0\n"
        f"1,'1',100.0,0,100,-100,1.0,0,250.0,0,0.25,0,0,1.0,1,100.0,200.0,0,1,1.0,0,1,0,1,0,1,{wind},1\n"
        f"2,'1',50.0,0,100,-100,1.0,0,250.0,0,0.25,0,0,1.0,{status},100.0,210.0,0,1,1.0\n0\n"
        f"{lines}0\n" + "0 /\n" * 14 + "Q\n"
    )
