"""Files in, tables out.

A run goes through four steps, which `run` joins:

1. **What to analyse.** `inputs` lists the entries, through `discovery` or a `manifest`, and
   `planning` divides them into tasks.
2. **Sound.** `decoding` streams a file, `tape` and `segments` cut it, and `batching` groups the
   cuts.
3. **Numbers.** A `worker` turns batches into rows and `frames`. `engines` decides where workers
   run, and `messages` is all that passes between them and the writer.
4. **Storage.** The `journal` takes rows as they come. At the end `assembly` orders them, and
   `output` writes the `tables` and `problem_files`. `merging` does the same from `shards`.
"""
