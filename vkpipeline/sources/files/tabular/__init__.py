"""Reading and writing users' tables: CSV, Parquet, .xlsx and in-memory frames."""

from vkpipeline.common.user_table import UserTable as UserTable
from vkpipeline.sources.files.tabular.columns import Column as Column
from vkpipeline.sources.files.tabular.reader import read_header as read_header
from vkpipeline.sources.files.tabular.reader import read_table as read_table
from vkpipeline.sources.files.tabular.reader import user_tables as user_tables
from vkpipeline.sources.files.tabular.writer import csv_text as csv_text
from vkpipeline.sources.files.tabular.writer import write_csv as write_csv
