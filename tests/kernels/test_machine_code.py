import re

import pytest

from hpcrel_kernels import program, random_bits
from hpcrel_kernels.jit import compile_kernel


@pytest.mark.parametrize(
    ("kernel", "operations"),
    [(program.run_program, ["fdiv", "fmul", "llvm.sqrt", "llvm.fmuladd"]), (random_bits.fill_uniform, ["xor", "add"])],
)
def test_hot_loops_vectorise(kernel, operations):
    compiled = compile_kernel(kernel.function, kernel.signature)
    code = compiled.inspect_llvm(compiled.signatures[0])
    for operation in operations:
        assert re.search(rf"{re.escape(operation)}(\.v\d+f64| <\d+ x (double|i64)>)", code), f"{operation} is scalar"
