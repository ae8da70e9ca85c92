// From one steady state to another, with a temporary shock on the way.
var c k; varexo a g; parameters alpha beta delta;
alpha = 0.33; beta = 0.95; delta = 0.1;
model;
  1/c = beta/c(+1)*(alpha*a(+1)*k^(alpha-1) + 1 - delta);
  k = a*k(-1)^alpha + (1-delta)*k(-1) - c - g;
end;
initval; a = 1; g = 0.1; k = 3; c = 1; end;
steady(tolf=1e-13);
endval; a = 1.2; end;
steady(tolf=1e-13);
shocks; var g; periods 2:3, 6; values 0.3, 0; end;
simul(periods=120);
rplot c k;
rplot g;
