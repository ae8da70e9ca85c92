// histval, long leads and lags, and dated shocks.
var y x; varexo e; predetermined_variables x;
model;
  y = 0.3*y(+2) + 0.2*y(-2)*exp(x/4) + 0.5 + e(-2) + 0.5*e(+1);
  x(+1) = 0.5*x(-1) + 0.1*log(y) + e;
end;
initval; y = 1; end;
histval; y(0) = 2; y(-1) = 0.5; x(0) = 0.2; x(-1) = -0.3; e(-1) = 0.1; e(0) = 0.2; end;
shocks; var e; periods 3; values 0.4; end;
perfect_foresight_setup(periods=90);
perfect_foresight_solver;
