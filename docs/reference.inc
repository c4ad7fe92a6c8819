Environment
-----------

.. autoclass:: rruc_env.UnitCommitmentEnv

.. autoclass:: rruc_env.VectorEnv

.. automodule:: rruc_env.data.errors
   :members: InputError, DataWarning

Settings
--------

.. autoclass:: rruc_env.Prices
   :undoc-members:

.. autoclass:: rruc_env.Security

.. autoclass:: rruc_env.Rules

.. automodule:: rruc_env.operations
   :exclude-members: operate

Agents
------

.. automodule:: rruc_agents

Wrappers
--------

.. automodule:: rruc_env.wrappers
   :inherited-members: Wrapper, RecordConstructorArgs
   :exclude-members: transform

.. autofunction:: rruc_env.record_dataset

Results
-------

.. autofunction:: rruc_env.benchmark

.. automodule:: rruc_env.runs
   :exclude-members: RecordRun

.. automodule:: rruc_env.report

.. automodule:: rruc_env.audit

.. automodule:: rruc_env.bound

Files
-----

.. automodule:: rruc_env.files

.. autoclass:: rruc_env.data.case.Case

Commands
--------

.. commands::
