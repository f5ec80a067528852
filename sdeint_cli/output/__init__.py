"""Result folders: tables, figures and the report. Drawing reads only what is stored."""
