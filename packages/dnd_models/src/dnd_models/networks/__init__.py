"""The learned parts: the lifter, DyNet and the attentive PD controller."""
