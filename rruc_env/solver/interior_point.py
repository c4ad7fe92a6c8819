import numpy as np
from rruc_env.solver.steps import *
from rruc_env.equations.kernels import evaluate
class P:
    mu_end=1e-7; mu0=1.0; muw=1e-4; verbose=False; s0=0.1; maxit=300; floor=1e-2; tau=0.99; margin=1e-2; soc=2; sigmin=1e-3; price0=1.0; dtol=1e-6; cent=3.0
    nf=0; ns=0; ne=0; thmax=1.0; corr=0.3; warmfloor=1e-2; kappa=1e4

def solve(problem, system, start):
    model=system.model
    b,l=np.empty(len(model.load)),np.empty(len(model.limit))
    if start is None:
        x=problem.flat_start(); evaluate(model,x,b,l)
        mu=P.mu0
        price=np.zeros(len(b)); price[:len(b)//2]=P.price0
        room=np.maximum(model.limit-l,P.s0)
        room[problem.gate_rows]=(model.limit-l)[problem.gate_rows]
        c=model.cost[problem.slack]; n=len(c)
        if c.any():
            x[problem.slack]=room[problem.floor_rows][-n:]=np.minimum(mu/c,P.s0)
        rent=mu/room
    else:
        x=problem.within_bounds(start.x,P.margin); evaluate(model,x,b,l)
        mu=P.muw
        price=start.price.copy()
        true=model.limit-l
        room=np.maximum(true,np.minimum(mu/np.maximum(start.rent,1e-300),np.sqrt(mu)))
        if problem.y.stop>problem.y.start:
            room[problem.gate_rows]=true[problem.gate_rows]
            o=problem.floor_rows.start+problem.y.start-problem.vm.start; n=problem.y.stop-problem.y.start
            room[o:o+n]=true[o:o+n]
        rent=np.where(true>1e4,mu/room,np.maximum(start.rent,mu/room))
    return minimise(system,Point(x,price,room,rent),mu)

def minimise(system, point, mu):
    model=system.model
    now=measure(model,point); K=len(point.room); nb=len(model.load)
    last_shift=0.0; filt=[]; alpha=1.0; thmax=max(now.violation*10,P.thmax*nb)
    for it in range(P.maxit):
        grad,dual=stationarity(system,point)
        scale=max(1.0,largest(point.price))
        pinf=max(largest(now.balance),largest(now.excess)); dinf=largest(dual)/scale
        comp=point.room*point.rent; avg=comp.mean()
        mu_end=P.mu_end
        if pinf<1e-6 and dinf<P.dtol and comp.max()<P.cent*mu_end: return point,True,it
        shift=0.0
        while True:
            P.nf+=1
            if factorize(system,point,shift): break
            shift=(1e-4 if last_shift==0 else last_shift/3) if shift==0 else shift*(100 if last_shift==0 else 8)
            if shift>1e12: return point,False,it
        if shift: last_shift=shift
        aff=newton(system,point,dual,now.balance,now.excess,np.zeros(K))
        ap,ad=reach(point.room,aff.room,1.0),reach(point.rent,aff.rent,1.0)
        gap=inner(along(point.room,ap,aff.room),along(point.rent,ad,aff.rent))/K
        sigma=min(1,max((gap/avg)**3,P.sigmin))
        new=max(sigma*avg,mu_end,min(avg,P.floor*now.violation/nb))
        if new!=mu: filt=[]
        mu=new
        tau=max(P.tau,1-mu) if P.tau<1 else .995
        tau=min(tau,0.9999)
        aim=mu-aff.room*aff.rent*(1 if min(ap,ad)>P.corr else ap*ad)
        if avg<3*mu_end: aim=np.full(K,mu)
        step=newton(system,point,dual,now.balance,now.excess,aim); P.ns+=2
        alpha=reach(point.room,step.room,tau)
        phi=now.objective-mu*now.logs; th=now.violation
        def ok(t):
            ph=t.objective-mu*t.logs
            if not t.violation<thmax: return False
            if t.violation<1e-8*nb and ph<phi+1e-10*abs(phi)+mu: return True
            return all(t.violation<(1-1e-5)*a or ph<b-1e-5*a for a,b in filt+[(th,phi)])
        for ls in range(20):
            trial=advance(point,step,alpha,reach(point.rent,step.rent,tau)); t=measure(model,trial); P.ne+=1
            good=ok(t)
            if ls==0 and P.soc and (not good or t.violation>th):
                st=newton(system,point,dual,(t.balance-(1-alpha)*now.balance)/alpha+now.balance,(t.excess-(1-alpha)*now.excess)/alpha+now.excess,aim); P.ns+=1
                a2=reach(point.room,st.room,tau)
                tr2=advance(point,st,a2,reach(point.rent,st.rent,tau)); t2=measure(model,tr2); P.ne+=1
                if a2>0.5*alpha and t2.violation<t.violation and ok(t2): trial,t,good,alpha=tr2,t2,True,a2; ls=-1
            if good: break
            if ls==0:
                step=newton(system,point,dual,now.balance,now.excess,np.full(K,mu)); P.ns+=1
                alpha=reach(point.room,step.room,tau)
            else: alpha/=2
        else:
            return point,False,it
        if P.verbose: print(f"{it:3d} f={now.objective:.7g} pinf={pinf:.1e} th={th:.1e} dinf={dinf:.1e} sc={scale:.1e} avg={avg:.1e} max={comp.max():.1e} mu={mu:.1e} sh={shift:.1e} aff={ap:.2f},{ad:.2f} a={alpha:.3f},{reach(point.rent,step.rent,tau):.3f} ls={ls} dx={largest(step.x):.1e}")
        if th>1e-5*nb or t.objective-mu*t.logs>phi: filt.append((th,phi))
        point,now=trial,t
    return point,False,it
