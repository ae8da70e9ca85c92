// Shocks as multiples of their terminal levels, also where another block has given a level.
var y x; varexo a b;
model; y = 0.5*y(+1) + a*x; x = 0.3*x(-1) + b; end;
initval; a = 2; b = 1; end;
steady;
mshocks; var a; periods 1:2 4; values 1.5 0.5; end;
shocks; var b; periods 3; values 4; var a; periods 2; values 1; end;
mshocks; var b; periods 2:3; values 0.5; var a; periods 4; values 3; end;
endval; a = 3; b = 2; end;
steady;
perfect_foresight_setup(periods=40);
perfect_foresight_solver;
mshocks(overwrite); var b; periods 3; values 2; end;
perfect_foresight_setup(periods=40);
perfect_foresight_solver;
