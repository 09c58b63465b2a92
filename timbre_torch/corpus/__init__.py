"""Files in, tables out.

`extraction` lists the `inputs`. In `running`, workers turn their `audio` into rows, and one writer
hands the rows to `storage`.
"""
