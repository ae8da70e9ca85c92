// Dynare 5.3 adds nothing to these innovations, so the shocks rest at zero here.
var c k a; varexo e; parameters alpha beta delta;
alpha = 0.33; beta = 0.95; delta = 0.1;
model;
  1/c = beta/c(+1)*(alpha*exp(a(+1))*k^(alpha-1) + 1 - delta);
  k = exp(a)*k(-1)^alpha + (1-delta)*k(-1) - c;
  a = 0.7*a(-1) + e;
end;
initval; k = 3; c = 1; end;
steady(tolf=1e-13);
shocks; var e; periods 1, 3; values 0.3, -0.5; end;
options_.ep.innovation_distribution = 'calibrated';
extended_path(periods=6, solver_periods=100);
