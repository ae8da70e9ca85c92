// A floor and a ceiling as mcp tags.
var x pi i cut; varexo d;
model;
  x = x(+1) - (i - pi(+1)) + d + cut;
  pi = 0.99*pi(+1) + 0.1*x;
  [mcp='i > -1'] i = 0.3*i(-1) + 1.5*pi;
  [mcp='cut<0.2'] cut = -0.1*x;
end;
shocks; var d; periods 1:3; values -2; end;
perfect_foresight_setup(periods=40);
perfect_foresight_solver;
perfect_foresight_solver(lmmcp);
