class T:
    threshold=0.02; tscale=1.0; aggressive=1; eig="0.1,2.0"
    v_amg=(3,10.0); p_amg=(3,10.0); direct=120; cond=16; last=1.5; skip=1.0; pre=0; post=3; alpha=7.0; mass_deg=3; malpha=3.5; mq=2; gamg={}; block=False; kappa=1.45; wd=[0,1]; aspect=5.0; close=0.45; scalar=0; wtol=1e-2; wits=4; mqspan=4.0; two=2.0
    robin=2.5; length=20; floor=2e-5; massdom=6.0; mspan=0.85; over=1.0; wpow=True; lap=1.0
