"""A plain interpreter of scripts on one path. It runs every block on every date, and shares no code."""

import ast
import math
import operator

BINARY = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Mod: operator.mod,
    ast.Pow: math.pow,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
}
OF_ITEMS = {"abs": abs, "exp": math.exp, "log": math.log, "sqrt": math.sqrt, "floor": math.floor}
OF_LISTS = {"min": min, "max": max, "sum": sum, "any": any, "all": all, "sorted": sorted, "len": len}
OF_LISTS["mean"] = lambda items: sum(items) / len(items)


def listed(value):
    return value if isinstance(value, list) else [value]


def itemwise(function, *values):
    if not any(isinstance(value, list) for value in values):
        return float(function(*values))
    (count,) = {len(value) for value in values if isinstance(value, list)}
    return [itemwise(function, *(v[k] if isinstance(v, list) else v for v in values)) for k in range(count)]


def one(value):
    (number,) = listed(value)
    return number


class Path:
    """`events` are (time, kind, amount, time of payment). Nobody uses a choice."""

    def __init__(self, text, terms, prices):
        """`prices` maps a time to a list. Schedules are times or lists of them."""
        (function,) = ast.parse(text).body
        arguments = function.args
        defaults = zip(reversed(arguments.args), reversed(arguments.defaults), strict=False)
        self.names = {arg.arg: ast.literal_eval(node) for arg, node in defaults} | terms
        self.events, due = [], []
        for node in function.body:
            if isinstance(node, ast.With):
                times = listed(self.names[node.items[0].context_expr.args[0].id])
                due += [(round(time, 9), node.lineno, count, time, node) for count, time in enumerate(times)]
            else:
                self.run([node])
        for _, _, count, self.time, node in sorted(due):
            counter = getattr(node.items[0].optional_vars, "id", None)
            self.names |= {"time": self.time, "spot": list(prices(self.time)), counter: count}
            try:
                if self.run(node.body):
                    break
            except (ArithmeticError, ValueError):
                self.events.append((self.time, "failure", 0.0, self.time))
                break
        self.last = self.time

    def run(self, nodes):
        for node in nodes:
            if isinstance(node, ast.Return):
                return True
            if isinstance(node, ast.If):
                if self.run(node.body if one(self.value(node.test)) else node.orelse):
                    return True
            elif isinstance(node, ast.Assign):
                self.names[node.targets[0].id] = self.value(node.value)
            elif isinstance(node, ast.AugAssign):
                self.names[node.target.id] = self.value(ast.BinOp(node.target, node.op, node.value))
            elif isinstance(node, ast.Expr) and isinstance(call := node.value, ast.Call):
                self.act(call.func.id, call.args[0], [keyword.value for keyword in call.keywords])
        return False

    def act(self, name, argument, whens):
        if name == "mark":
            self.events.append((self.time, argument.value, 1.0, self.time))
            return
        later = whens and self.value(getattr(whens[0], "value", whens[0])) != []
        when = one(self.value(whens[0])) if later else self.time
        self.events.append((self.time, name, one(self.value(argument)), when))

    def value(self, node):
        return getattr(self, type(node).__name__)(node)

    def Constant(self, node):
        return float(node.value)

    def Name(self, node):
        return self.names[node.id]

    def List(self, node):
        return [one(self.value(item)) for item in node.elts]

    def BinOp(self, node):
        return itemwise(BINARY[type(node.op)], self.value(node.left), self.value(node.right))

    def UnaryOp(self, node):
        functions = {ast.Not: operator.not_, ast.USub: operator.neg, ast.UAdd: operator.pos}
        return itemwise(functions[type(node.op)], self.value(node.operand))

    def IfExp(self, node):
        return self.value(node.body if one(self.value(node.test)) else node.orelse)

    def Subscript(self, node):
        items = self.value(node.value)
        return items[int(one(self.value(node.slice)))] if isinstance(items, list) else items

    def Compare(self, node):
        result, left = 1.0, self.value(node.left)
        for op, operand in zip(node.ops, node.comparators, strict=True):
            if listed(result) == [0]:
                break
            right = self.value(operand)
            result, left = itemwise(min, result, itemwise(BINARY[type(op)], left, right)), right
        return result

    def BoolOp(self, node):
        is_or = isinstance(node.op, ast.Or)
        result = float(not is_or)
        for operand in node.values:
            if listed(result) != [is_or]:
                result = itemwise(max if is_or else min, result, itemwise(bool, self.value(operand)))
        return result

    def Call(self, node):
        name, values = node.func.id, [self.value(argument) for argument in node.args]
        if name in OF_ITEMS or len(values) > 1:
            return itemwise((OF_ITEMS | OF_LISTS)[name], *values)
        found = OF_LISTS[name](listed(values[0]))
        return found if name == "sorted" else float(found)
