"""The field model: the default, whose bands hold on real meters. See docs/field-model.md."""
