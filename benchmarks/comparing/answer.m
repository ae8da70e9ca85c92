function answer(program)
% Print the result of a program as one line of JSON, in the form of tests/octave_answers.py.
try
    text = described(result_of(program));
catch failure
    text = ['["error", "' regexprep(failure.message, '[^\w ]', ' ') '"]'];
end
printf('\n@%s\n', text);
fflush(stdout);
end

function r = result_of(program)
eval(program);
end

function text = described(value)
kind = class(value);
if ndims(value) > 2 || (isstruct(value) && numel(value) ~= 1)
    error('it is an array that jaxre does not have');
elseif isstruct(value)
    entries = cellfun(@(k) ['["' k '",' described(value.(k)) ']'], fieldnames(value), ...
                      'UniformOutput', false);
elseif iscell(value)
    entries = cellfun(@described, value, 'UniformOutput', false);
else
    numbers = double(value(:));
    if iscomplex(numbers)
        kind = 'complex';
        numbers = [real(numbers); imag(numbers)];
    end
    entries = arrayfun(@(x) regexprep(sprintf('%.17g', x), {'Inf', 'NA$'}, {'Infinity', 'NaN'}), ...
                       numbers, 'UniformOutput', false);
end
text = sprintf('["%s",%d,%d,[%s]]', kind, rows(value), columns(value), strjoin(entries(:)', ','));
end
