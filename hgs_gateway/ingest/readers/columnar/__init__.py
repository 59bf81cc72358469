"""Readers of files that come through Arrow: Parquet and GDAL's vector formats."""
