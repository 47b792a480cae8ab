// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.27;

import {IVault} from "../IVault.sol";
import {IVaultModule} from "../IVaultModule.sol";

/// Takes changes from one vault. The same change may come by either road: it says itself whether it had to wait.
abstract contract Module is IVaultModule {
    uint256 internal constant BPS = 10_000;

    IVault internal immutable VAULT;

    error OnlyVault();
    error MustWait();
    error BadPolicy();

    modifier onlyVault() {
        require(msg.sender == address(VAULT), OnlyVault());
        _;
    }

    constructor(IVault served) {
        VAULT = served;
    }

    function configure(bytes calldata change) external onlyVault {
        _change(change);
    }

    function restrict(bytes calldata change) external onlyVault {
        require(!_change(change), MustWait());
    }

    function vault() external view returns (address) {
        return address(VAULT);
    }

    function _change(bytes calldata change) internal virtual returns (bool widened);
}
