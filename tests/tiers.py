"""Splitting one test's cases between the quick tier and the slow one."""

from collections import defaultdict


def beyond_the_quick_cases(items):
    """The cases that a `quick_cases` marker leaves to the slow tier. Those that stay are spread evenly."""
    groups = defaultdict(list)
    for item in items:
        if marker := item.get_closest_marker("quick_cases"):
            executor = item.callspec.params.get("executor") if hasattr(item, "callspec") else None
            most = marker.kwargs.get(executor, *marker.args)
            if most is not None:
                groups[item.parent, item.originalname, executor, most].append(item)
    for (*_, most), cases in groups.items():
        quick = {len(cases) * number // most for number in range(most)}
        yield from (case for number, case in enumerate(cases) if number not in quick)
