def fit_of(overview):
    return None


def fit_fields(fit):
    return None
