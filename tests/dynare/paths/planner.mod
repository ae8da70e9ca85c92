// A Ramsey policy whose multipliers start at their steady state.
var c k; varexo a;
model; k = exp(a)*k(-1)^0.3 + 0.9*k(-1) - c + 0.1*(c(+1) - c); end;
steady_state_model; c = k^0.3 - 0.1*k; end;
initval; k = 2.6; end;
planner_objective log(c);
ramsey_model(planner_discount=0.95, instruments=(k));
steady;
shocks; var a; periods 2; values 0.3; end;
perfect_foresight_setup(periods=120);
perfect_foresight_solver;
