"""Workbooks: xlsx, xlsb, xls and ods.

calamine reads the values. It gives an error as a blank, and does not say which cells are shown as percentages, nor,
in every format, which are merged. So each format has a module that surveys a sheet for those.
"""
